"""The papers' tables and figures, computed again. A module here adds a work with `@work`."""
