"""The process's memory, threads and compiled programs, for the packages that run on the host."""

from nonconvex_ag.host._cache import cache_folder, entries
from nonconvex_ag.host._extras import import_extra
from nonconvex_ag.host._fusing import can_fuse, fused_loop
from nonconvex_ag.host._kernel import kernel, on_cpu, on_device, product
from nonconvex_ag.host._memory import available_memory, bucket, buffer, padded, require_memory
from nonconvex_ag.host._progress import progress_bar
from nonconvex_ag.host._sharing import shared
from nonconvex_ag.host._threads import cores, in_threads, one_blas_thread, threads
