"""How finished trials reach the files of `trials/`."""
