"""A throwaway Apache Kafka on 127.0.0.1: on the local Java where there is one, else in Docker."""

from tests.support.broker.broker import Broker, start_broker
from tests.support.broker.node import BrokerUnavailable
from tests.support.broker.shared import shared_broker
from tests.support.broker.trio import Trio, start_trio

__all__ = ["Broker", "BrokerUnavailable", "Trio", "shared_broker", "start_broker", "start_trio"]
