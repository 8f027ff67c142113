"""Tells an autoscaler how many processors a study could use. It would only see tasks in flight."""

import time
from typing import Any

_MOST = 5000  # processors: a request lists each, and one driver feeds no more
_EVERY = 5.0  # s
_LAPSE = 120.0  # s of a driver's silence, after which its request is withdrawn
_ANSWER = 20.0  # s
# In these releases, a request halts version 1 of Ray's autoscaler, for all of a cluster's users.
_FAULTY = ("2.52.", "2.53.")


class Demand:
    """A cluster has one such request, so it is made only when needed.

    It outlives its maker, and would keep paid nodes up. So an actor on the head makes it, which
    outlives a killed driver too, and then withdraws it.
    """

    def __init__(self, ray: Any, lapse: float = _LAPSE) -> None:
        self._ray = ray
        self._lapse = lapse
        self._actor: Any = None
        self._stated = 0.0

    def state(self, wanted: int, present: int) -> None:
        silence = time.monotonic() - self._stated
        if self._actor is None or silence > self._lapse:
            if wanted <= present or self._ray.__version__.startswith(_FAULTY):
                return
            self._actor = self._start_actor()
        elif silence < _EVERY:
            return
        self._stated = time.monotonic()
        self._actor.request.remote(min(wanted, _MOST))

    def withdraw(self) -> None:
        actor = self._actor
        if actor:
            self._actor = None
            self._ray.get(actor.request.remote(0), timeout=_ANSWER)
            self._ray.kill(actor)

    def _start_actor(self) -> Any:
        lapse = self._lapse

        class ValvepointDemand:  # local, so that it travels by value
            def __init__(self) -> None:
                import threading

                self.renewed = threading.Event()
                threading.Thread(target=self.watch, daemon=True).start()

            def request(self, processors: int) -> None:
                from ray.autoscaler.sdk import request_resources

                request_resources(num_cpus=processors)
                self.renewed.set()

            def watch(self) -> None:
                import ray

                while self.renewed.wait(lapse):
                    self.renewed.clear()
                self.request(0)
                ray.kill(ray.get_runtime_context().current_actor)

        head = {"node:__internal_head__": 0.001}
        actor = self._ray.remote(num_cpus=0, lifetime="detached", resources=head)
        return actor(ValvepointDemand).remote()
