"""Why a directly supplied network has no feasible design, or why none was found."""
