"""How a station's pumps meet a duty, and what they could give."""
