"""The baseline policies. A class in any module here joins them with `@register`."""
