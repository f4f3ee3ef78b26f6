"""The values of a session, which the analysis, the window and the report all share.

They hold no arithmetic and load quickly, so that any process can pass them on.
"""
