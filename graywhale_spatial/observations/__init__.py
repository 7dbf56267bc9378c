"""One file a kind of data. Each predicts its observations; `errors.py` scores and simulates them all."""
