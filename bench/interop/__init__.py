"""NIR in and out, against the real snnTorch, Norse, Sinabs, Rockpool and SpikingJelly."""
