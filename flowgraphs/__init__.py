"""All that imports GNU Radio. It runs under GNU Radio's own interpreter."""
