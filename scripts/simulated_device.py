"""A device that computes on the CPU, and counts what a GPU would pay for: operators, transfers, waits, memory and time.

Its tensors say that they are on ``meta``. Like a GPU, it refuses an operation that mixes them with the host's. The
counts cover one thread, and leave out an operator's own scratch space.
"""

import time
import weakref

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = torch.device("meta")
_WAITING = {"_local_scalar_dense", "nonzero", "equal", "masked_select", "_unique2"}  # their results steer the host
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}  # which take their indexes from either side
LAUNCH = 1e-5  # seconds that the host is charged for starting an operator, as on a CUDA card


class _Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    is_meta = False  # it has values

    def __new__(cls, local, owner):
        remote = cls._make_wrapper_subclass(
            cls, local.shape, local.stride(), local.storage_offset(), dtype=local.dtype, device=DEVICE
        )
        remote.local = local
        remote.owner = owner
        return remote

    def __del__(self):
        """Freeing its memory is the device's work too."""
        start = time.perf_counter()
        self.local = None
        self.owner.seconds += time.perf_counter() - start

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        raise RuntimeError("A simulated device's tensor was used outside its block, or on another thread.")

    def tolist(self):
        return self.cpu().tolist()


class _Literals(TorchFunctionMode):
    """``torch.tensor(..., device=)`` goes past the dispatcher, so it is made on the CPU and moved."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function is torch.tensor and kwargs.get("device") == DEVICE:
            return function(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        return function(*args, **kwargs)


class SimulatedDevice(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.operators = self.transfers = self.transferred_bytes = self.waits = self.peak_bytes = self.seconds = 0
        self._sizes = {}
        self._literals = _Literals()

    def __enter__(self):
        self._literals.__enter__()
        return super().__enter__()

    def __exit__(self, *error):
        super().__exit__(*error)
        self._literals.__exit__(*error)

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        start = time.perf_counter()
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        remotes = {id(leaf.local): leaf for leaf in tensors if isinstance(leaf, _Remote)}
        target = kwargs.get("device")
        if not remotes and target != DEVICE:
            self.seconds += time.perf_counter() - start  # the simulation's own time is not the host's
            return operator(*args, **kwargs)
        name = operator.overloadpacket.__name__
        is_copy = name in ("copy_", "_to_copy")
        leaves = not isinstance(args[0], _Remote) if name == "copy_" else target not in (None, DEVICE)
        of_host = [leaf for leaf in tensors if not isinstance(leaf, _Remote) and (leaf.ndim or is_copy)]
        are_indexes = (
            name in _INDEXING and isinstance(args[0], _Remote) and not any(map(torch.is_floating_point, of_host))
        )
        if of_host and remotes and not (is_copy or are_indexes):
            raise RuntimeError(f"Expected all tensors to be on the same device, but {name} has some on the host.")
        moved = [args[0]] if is_copy and leaves else of_host if is_copy or are_indexes else []
        has_mask = name in _INDEXING and any(leaf.dtype == torch.bool for leaf in tensors[1:])
        self.operators += 1
        self.transfers += len(moved)
        self.transferred_bytes += sum(leaf.numel() * leaf.element_size() for leaf in moved)
        self.waits += name in _WAITING or has_mask or (is_copy and leaves)
        if target is not None:
            kwargs["device"] = torch.device("cpu")
        args, kwargs = tree_map(lambda leaf: leaf.local if isinstance(leaf, _Remote) else leaf, (args, kwargs))
        result = operator(*args, **kwargs)
        if not leaves:
            result = tree_map(lambda leaf: remotes[id(leaf)] if id(leaf) in remotes else self._kept(leaf), result)
        self.seconds += time.perf_counter() - start - LAUNCH
        return result

    def _kept(self, local):
        if not isinstance(local, torch.Tensor):
            return local
        storage = local.untyped_storage()
        if id(storage) not in self._sizes:
            self._sizes[id(storage)] = storage.nbytes()
            weakref.finalize(storage, self._sizes.pop, id(storage))
            self.peak_bytes = max(self.peak_bytes, sum(self._sizes.values()))
        return _Remote(local, self)
