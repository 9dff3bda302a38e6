"""Saves a net as `pandapower.to_excel` does, which needs xlsxwriter."""

import pandas as pd
from pandapower.io_utils import to_dict_of_dfs


def save_workbook(net, path, change=lambda sheets: None):
    sheets = to_dict_of_dfs(net, include_empty_tables=False)
    change(sheets)
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for title, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=title)
    return path
