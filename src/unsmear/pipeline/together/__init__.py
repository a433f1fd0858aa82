"""A time-lapse whose frames borrow light from their neighbours, before any restorer sees them."""
