"""The page of ``nzcz reproduce``: the paper's claims beside our simulations."""
