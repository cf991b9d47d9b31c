"""Kept apart, because importing it imports Dask."""

from typing import Any

from distributed import WorkerPlugin

from . import shipping


class Delivery(WorkerPlugin):
    def __init__(self, parcel: shipping.Shipment) -> None:
        self.parcel = parcel

    def setup(self, worker: Any) -> None:
        shipping.receive(self.parcel)

    def teardown(self, worker: Any) -> None:
        shipping.discard(self.parcel.token)
