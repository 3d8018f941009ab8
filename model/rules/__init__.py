"""The rules that wards already work by. They read charted values, and need no model."""
