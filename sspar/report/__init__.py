"""Draw a finished run or scaling study as one HTML file that needs no network and runs no script.

Every solve ends by writing its report, so the charts are plain SVG: a plotting library takes longer to import than a
small job takes to solve. All markup is built with MarkupSafe, which escapes whatever is not marked as markup.
"""
