"""The files in deploy/, each checked against its own tool and against the product."""
