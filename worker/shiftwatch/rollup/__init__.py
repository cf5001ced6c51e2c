"""Services as wholes: their members' rows are added up, and the sums are watched as a stream's rows are.

Wherever members are, `member.py` puts their rows in partial sums. Wherever a service is, `services.py` takes
those in order of event time. Nothing here knows of Kafka, files or the wall clock.
"""
