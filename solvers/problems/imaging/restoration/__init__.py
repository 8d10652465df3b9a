"""TV restoration: pictures from blurred, undersampled or otherwise indirect measurements."""
