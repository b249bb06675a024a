"""An earlier place of `DeviceKeywords`."""

from qrse.backends.options import DeviceKeywords as DeviceKeywords
