"""Shows what other settings would have done with the same events, for `whatif` and `settings review`.

The input is read once into a `recording`. A `simulation` runs the recording through the engine under one plan
of settings. `comparison` compares two simulations, `sweep` runs many to find the tightest limit, and `review`
runs them with the limits removed. The engine decides whether a protection triggers. Only `fast_arm` does
that too, for the cells of a sweep, and the tests hold it equal to the engine.
"""
