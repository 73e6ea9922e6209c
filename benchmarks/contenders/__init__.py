"""The programs that riskfuse is measured against. `benchmarks.lineup` installs and starts them.

Each takes the same arguments: the broker, the topic to read, a name, a commit interval in milliseconds
and a folder of its own. The name is its consumer group, and it writes `MPID CLASS TS` to NAME.commands
for each ARM trigger.
"""
