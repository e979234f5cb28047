import gc
import weakref

from spark_sparsify.spark import workers
from spark_sparsify.spark.kernels import Parcel


class Knot:
    def __init__(self):
        self.itself = self


def test_what_is_left_out_of_collections_is_not_kept_for_good(monkeypatch):
    knot = Knot()
    alive = weakref.ref(knot)
    try:
        monkeypatch.setattr(workers, "_modules_settled", 0)
        assert list(workers._settled(iter, Parcel({}, None), [1])) == [1]
        del knot
        gc.collect()
        assert alive() is not None
        monkeypatch.setattr(workers, "_modules_settled", 0)  # as after an import
        workers._settled(iter, Parcel({}, None), [])
        assert alive() is None
    finally:
        gc.unfreeze()
