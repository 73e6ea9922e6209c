"""The files in deploy/, each held against its own tool and against the product."""
