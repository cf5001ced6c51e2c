"""The numbers by which services are watched. A tick is one row of a service's."""

STEPS = (10, 30, 60, 300, 900, 3600, 21_600, 86_400)
"""Seconds a tick. Each divides the next, so a faster member has a row for every tick of a slower one."""
DELAY_STEPS = 2
"""A tick is closed so many steps after its time: one for its members' rows, and one for their delivery."""
ROLL_CALL = 5
"""Members give their names and labels once in so many ticks, and in their first row."""

SAMPLE = 256
"""The members by which a typical value is found. With half as many, catching thin shifts took luck."""
QUORUM = 0.7
"""With less than this share of the usual members there is no typical value, for it would be of other ones."""
EXTREMES = 2
"""For each metric, so many of the worst members are compared with their peers besides."""
LOOSER = {10: 10, 100: 25}
"""By its members at the least, how many times a stream's false alarms a service may raise."""
THIN_FACTOR = 1.15
"""A trifle on one stream counts towards a page if a whole service has moved by this factor."""

# Peers.
PEER_DEVIATIONS, PEER_FACTOR = 5.0, 2.0
"""An outlier is so many of the peers' deviations from their median, and critical or off by this factor,"""
OUTLIER_TICKS, CRITICAL_TICKS, CALM_TICKS = 5, 15, 10
"""for the first so many ticks. It may page after the second, and has recovered after the third."""
CRITICAL_GAPS = 3.0
"""It pages only if it harms users, and is so many times as far off as an outlier must be."""
ALIKE_SPREAD = 0.3
"""Members are alike in a tick if their deviation is within this share of their median,"""
ALIKE_SHARE, ALIKE_TICKS, ALIKE_MEMORY = 0.8, 20, 100
"""and a metric is compared if they have been in this share of the ticks: at least so many, and at most."""

# Routine.
RESIZE_SHARE = 0.1
"""A service has been scaled if the number of its members has changed by this share."""
LOST_SHARE, LOST_SHARE_IN_GROWTH, LOST_DEVIATIONS = 0.05, 0.25, 4.0
"""Its traffic holds unless the total has fallen by the share, and by so many deviations."""

# Silence.
HABITUAL_SILENCES, SILENCE_MEMORY, SILENCE_MARGIN = 3, 8 * 86_400, 1.5
"""After so many within these seconds, a silence must outlast the longest of them by this factor."""
