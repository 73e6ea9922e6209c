"""What other settings would have done to the same events: `whatif` and `settings review`.

The input is read once, onto a `tape`. A `world` plays the tape through the engine under one `plan` of
settings. `comparison` holds two worlds side by side, `sweep` plays many, and `review` plays the tape with
the limits lifted. No module here decides whether a protection triggers; only the engine does.
"""
