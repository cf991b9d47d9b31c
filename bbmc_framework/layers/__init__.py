"""The layered method: paths one step long, which share their branches through a fitted field."""
