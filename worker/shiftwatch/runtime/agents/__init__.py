"""Topics that agents write: their messages are put in order, decoded, and joined at their stream's partition.

input topic --Merge, Dealer--> bundles --Decoder--> shares --Sequencer, AgentPartition--> monitors

The owner of the repartition topic's partition 0 merges and deals. Every partition's owner does the rest, and
both bundles and shares travel through that topic.
"""
