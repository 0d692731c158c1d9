"""`helm test`: the extender bound this pod, the operator is ready, and it reads Prometheus."""

import argparse
import sys
import time

import urllib3
from prometheus_client.parser import text_string_to_metric_families

TRIES, RETRY_SECONDS = 30, 2


def operator_error(url: str, with_prometheus: bool) -> str | None:
    try:
        readiness, metrics = (
            urllib3.request("GET", f"{url}/{page}", timeout=5, retries=False)
            for page in ("readyz", "metrics")
        )
    except urllib3.exceptions.HTTPError as error:
        return f"the operator cannot be reached: {error}"
    if readiness.status != 200:
        return f"the operator is not ready: {readiness.data.decode().strip()}"
    if with_prometheus and not _has_read_prometheus(metrics.data.decode()):
        return "the operator has not read Prometheus; see `kubectl describe edgetopology default`"
    return None


def _has_read_prometheus(metrics: str) -> bool:
    return any(
        sample.name == "edgeplace_operator_prometheus_reads_total"
        and sample.labels["result"] == "done"
        for family in text_string_to_metric_families(metrics)
        for sample in family.samples
    )


def main() -> None:
    parser = argparse.ArgumentParser("edgeplace.hooks.checking", description=__doc__)
    parser.add_argument("--bound-by", required=True, help="this pod's edgeplace.dev/bound-by")
    parser.add_argument("--operator-url", required=True)
    parser.add_argument("--with-prometheus", action="store_true")
    flags = parser.parse_args()
    if flags.bound_by != "extender":
        sys.exit("error: this pod was not bound by the extender")
    for _ in range(TRIES):
        if not (cause := operator_error(flags.operator_url, flags.with_prometheus)):
            print("edgeplace works")
            return
        time.sleep(RETRY_SECONDS)
    sys.exit(f"error: {cause}")


if __name__ == "__main__":
    main()
