_target_: guess.search
_folder_: ../../../algorithms/83a8d17e0dc00ec6
