package main

import (
	"encoding/csv"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/plumbline-app/plumbline/internal/base/escape"
)

// printTable prints rows as text, markdown or csv. The first row is the header.
func printTable(w io.Writer, format string, rows [][]string) error {
	var out strings.Builder
	switch format {
	case "csv":
		return csv.NewWriter(w).WriteAll(mapCells(rows, escape.CSV))
	case "markdown":
		for i, row := range mapCells(rows, escape.Markdown) {
			out.WriteString("| " + strings.Join(row, " | ") + " |\n")
			if i == 0 {
				out.WriteString(strings.Repeat("|---", len(row)) + "|\n")
			}
		}
		_, err := io.WriteString(w, out.String())
		return err
	}
	for i, row := range mapCells(rows, escape.Terminal) {
		line := strings.Join(row, "\t")
		if i == 0 {
			line = strings.ToUpper(line)
		}
		out.WriteString(line + "\n")
	}
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(columns, out.String()); err != nil {
		return err
	}
	return columns.Flush()
}

func mapCells(rows [][]string, escape func(string) string) [][]string {
	escaped := make([][]string, len(rows))
	for i, row := range rows {
		for _, cell := range row {
			escaped[i] = append(escaped[i], escape(cell))
		}
	}
	return escaped
}
