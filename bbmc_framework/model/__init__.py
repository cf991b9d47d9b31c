"""What a flow is: a domain, its wall conditions, its sources, and the object that joins them."""
