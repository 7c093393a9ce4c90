"""Push prices through a monitor with a detector of your own: `python own_detector.py`."""

import math
import random
from datetime import date, timedelta

import volmon


class Plunge(volmon.Detector):
    """A fall, in multiples of the usual move. Rises do not count."""

    name = "plunge"
    typical_threshold, growth = 3.0, 0.2  # passed about twice a year; a rarer alert needs only a little more

    def strength(self, recent: volmon.RecentBars) -> float:
        return max(-recent.move, 0.0) / math.sqrt(recent.usual_square)


monitor = volmon.Monitor(detectors=[Plunge()], alert_rate="1/year")
market, price = random.Random(1), 100.0
for day in range(400):
    price *= math.exp({200: 0.08, 300: -0.08}.get(day, market.gauss(0, 0.01)))
    for alert in monitor.push("ACME", date(2024, 1, 1) + timedelta(day), price):
        print(alert.time, alert.status, [each.name for each in alert.detectors], alert.message)

monitor.save("acme.volmon")
later = volmon.Monitor.load("acme.volmon", detectors=[Plunge()])
print(f"ACME's volatility is {later['ACME'].volatility:.0%}")
