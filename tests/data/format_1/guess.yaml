_target_: guess.guess
count: 10
