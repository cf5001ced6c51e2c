"""The constants that were chosen by trial, and what moves when they do.

They were chosen on real telemetry, for `arl = 7000`. Unless it says otherwise, raising one makes the detector
quieter and deafer. docs/contributing.md says how to measure a change.
"""

from shiftwatch.detection.adaptive.limit import Limit

# Clean. A step is a metric's usual move from one row to the next.
SPIKE = 3.0
"""Steps beyond both its neighbours that make a value a lone spike,"""
UNEXPECTED = 4.0
"""if it is also so many from what was expected. Any lower, and Gaussian noise would be clipped."""

# Baseline.
RANGE_MEMORY = 30_000
"""Rows over which an old extreme fades from the usual range."""
RANGE_YOUTH = 1500.0
"""The age up to which the settled range widens freely. Later it can only keep up with a straight line."""
SKILL = 0.4
"""How much of the time the calendar must foretell a metric better by the right hour than by a wrong one."""

# Signals: each one's limit for a metric.
SHORT_HOLD, LONG_HOLD = 6, 24
JOLT = Limit(habits=40.0, steps=12, ranges=3, trifles=2)
SHORT = Limit(habits=4.3, steps=3.2, ranges=0.8, trifles=1)
LONG = Limit(habits=4.4, steps=1.7, ranges=0.42, trifles=1)
SCAN = Limit(habits=3.9, least=13)
PLAIN = Limit(habits=1.5, least=1)
DRIFT = Limit(habits=4.1, steps=3, ranges=0.78, trifles=1)
UNTIMELY = Limit(habits=18.0, least=1.25)
MISSED = Limit(habits=5.5, least=1.5)
SPREAD = Limit(habits=3.6, steps=3, ranges=0.36, trifles=1, least=1e-15)
STUCK = Limit(habits=5.0, least=27)
ABSENT = Limit(habits=3.0, least=30)
CLIPPED = 3.0
"""The factor by which a long hold counts for more if it has met a limit. Raising it makes more alarms."""
PLAIN_FACTOR = 2.0
"""A steady metric that rises or falls by this factor has a plain fault. In the widest streams it needs 3."""
COLLAPSE_FACTOR = 1.5
"""So has traffic that falls by that factor in one step, if it ends this factor below its usual range."""
SWING_SLACK = 0.15
"""The share of a metric's daily swing that is added to the width of the calendar's band,"""
ERROR_SLACK = 4.0
"""and so many times the error that the band has had on that side."""

# Calibration.
HABIT_MEMORY = 50_000
"""Rows over which a record fades by a factor of e,"""
LEAST_HABIT_DAYS = 10.0
"""the days that this takes at least, or a fast stream would forget its nightly job,"""
CALENDAR_MEMORY = 20.0
"""and the days over which one of the calendar's signals does."""
SPELL_GAP, LONGEST_SPELL = 250, 1500
"""Alarms closer than the first are one bad spell. One that is longer than the second becomes a habit."""
GROSS_ERRORS, FIRST_HOURS = 0.05, 6
"""Errors in this share of the requests never become a habit, nor does harm in a stream's first hours."""
YOUTH = 500.0
"""At this age in rows, a metric's limits are about twice those that it will come to have."""
TRIFLE, LARGEST_TRIFLE = 0.5, 0.15
"""Times the metrics over the rows seen: the share of its level by which a wild metric may shift unheard."""
BUDGET_EXPONENT = 0.2
WIDTH_EXPONENT = 0.1
"""Limits grow as these powers of `arl`, and of the number of metrics above 30."""
NARROW, NARROWEST, NARROW_EXPONENT = 10, 2, 0.2
"""From the first number of metrics down to the second, limits shrink as this power of it."""
CROWD_EXPONENT = 0.6
"""Above `WIDE` metrics they grow by this power besides."""
FEEDBACK = 0.33
"""Each recent incident raises the `wary` signals' limits by this share, until the budget has caught up."""
AGREEMENT, AGREEMENT_EXPONENT, MOST_AGREEING = 0.2, 0.4, 12
"""A `joint` signal's scores grow as a power of how many metrics are past this share of its limit."""
POOLED_JOLTS = 2.3
POOLED_HOLDS = 2.0
POOLED_TURBULENCE = 1.27
POOLED_SPREADS = 1.32
POOLED_U = 2.0
"""Each pooled statistic's limit, over the peak that one block in twenty reaches."""

# Episodes.
SETTLING = 20
"""Steps that begin closer together than this are one change."""
ONE_INCIDENT = 1.5
"""Windows within which the metrics of a slow fault may cross one by one, and alarms are charged once."""
WIDE = 250
"""Among more wild metrics than this, one or another is always bursting. Limits grow faster with the width,"""
WIDE_HOLD, WIDE_PATIENCE = 12, 150
"""and a change in a few must last so many rows: the first if it is critical, and the second if not."""
RECOVERY = 36
"""Rows for which a change's metrics must be well. A fault that pauses for less is one incident."""
CRITICAL_RANGES = 0.75
"""Critical is this share of the usual range beyond it,"""
CRITICAL_SHARE = 0.1
"""this share of the old level away from it,"""
CRITICAL_DEVIATIONS = 5.0
"""and so many standard deviations."""

# Spikes.
RECENT_SHARE = 0.3
"""The weight of the last rows' moves in the unit of an excursion."""
SPIKE_MEMORY = 15
"""Blocks, of a metric's typical peak."""
SPIKE_SHARE = 1 / 3
"""Of the false-alarm budget."""
SPIKE_TAIL, SPIKE_SLOPE = 0.35, 3.8
"""A score is exp(the second) times as rare if it is higher by the first plus the spread of blocks' peaks."""
SPIKE_CROWD = 2.0
"""That spread counts so many times more for each factor of e in the metrics."""
SPIKE_YOUTH = 8.0
"""With so many blocks on record, a spike must be twice as large."""
TIMELY_SPIKES, TIMELY_SECONDS, ALIKE_SPIKES = 2, 180, 0.2
"""A spike is a habit after so many within these seconds of its time of day, unless this share higher,"""
HABITUAL_SPIKES, ALIKE_SIZES = 4, 0.015
"""or after so many whose size was within this share of its own."""
SPIKE_PART = 0.3
"""A metric is named if it stands out this share as much as the first."""
SPIKE_GAP = 16
"""Crossings that are closer than so many rows are one spike."""
