"""Denoise and rebuild seismic traces by f-x rank reduction, with SEG-Y in and out."""

from lrframe_seismic.segy import read_segy, write_segy
from lrframe_seismic.tasks import denoise, reconstruct
from lrframe_seismic.trajectory import Trajectory

__all__ = ["Trajectory", "denoise", "read_segy", "reconstruct", "write_segy"]
