def write_reports(out, result, work):
    pass
