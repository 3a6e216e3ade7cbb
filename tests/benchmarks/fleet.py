"""Time `relaytune fleet` on 5,000 loops in Mosquitto, beside mosquitto_sub reading the same topics."""

import json
import subprocess
import time

from tests.support.broker import HOST, mosquitto
from tests.support.daemon import RELAYTUNE
from tests.support.fleet import populate
from tests.support.tools import tool


def timed(*words):
    began = time.perf_counter()
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    return time.perf_counter() - began, done.stdout


def main():
    for boxes, loops in ((250, 20), (5000, 1)):
        with mosquitto() as port:
            expected = populate(port, boxes, loops)
            seconds, text = timed(*RELAYTUNE, "fleet", "--host", HOST, "--port", str(port), "--json")
            assert [(loop["device"], loop["loop"]) for loop in json.loads(text)["loops"]] == expected
            print(f"{boxes} boxes of {loops}: fleet ranks {len(expected)} loops in {seconds:.2f} s")
            count = boxes * (1 + 2 * loops)
            words = ["-h", HOST, "-p", str(port), "-t", "relaytune/#", "-C", str(count), "-W", "2"]
            for qos in "01":
                seconds, text = timed(tool("mosquitto_sub"), *words, "-q", qos)
                print(f"  mosquitto_sub, QoS {qos}: {len(text.splitlines())} of {count} in {seconds:.2f} s")


if __name__ == "__main__":
    main()
