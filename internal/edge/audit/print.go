package audit

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// Print writes results as they come, as text, json or csv: at most limit of them, unless that is 0. It returns how many.
func Print(w io.Writer, format string, results iter.Seq2[Result, error], limit int) (count int, err error) {
	out := bufio.NewWriter(w)
	defer func() { err = cmp.Or(err, out.Flush()) }()
	write := textWriter(out)
	switch format {
	case "json":
		write = func(r Result) error {
			_, err := out.Write(escape.JSON(r.JSON))
			return errors.Join(err, out.WriteByte('\n'))
		}
	case "csv":
		// Given a bufio.Writer, this one has no buffer of its own.
		table := csv.NewWriter(out)
		write = func(r Result) error { return table.Write(r.cells()) }
		if err := table.Write([]string{"time", "org", "action", "actor", "user", "repo", "operation", "country", "entry"}); err != nil {
			return 0, err
		}
	}
	for result, err := range results {
		if err == nil {
			err = write(result)
		}
		if err != nil {
			return count, err
		}
		count++
		if count == limit {
			break
		}
	}
	return count, nil
}

func (r Result) cells() []string {
	// With its semicolons and control characters spelled out, the entry is the same JSON and needs no change to stay text.
	entry := strings.ReplaceAll(string(escape.JSON(r.JSON)), ";", `\u003b`)
	cells := []string{
		r.Created.Format("2006-01-02T15:04:05.000Z07:00"), r.Org, r.Action, r.Actor, r.User, r.Repo,
		r.Operation, strings.ToUpper(r.Country), entry,
	}
	for i, cell := range cells {
		cells[i] = escape.CSV(cell)
	}
	return cells
}

// Details words what has no column of its own.
func (r Result) Details() string { return cmp.Or(r.Object(), r.Summary) }

// Object names what one of GitHub's entries is about, beside its repository: "team acme/ops, user dana", say.
// It is empty if the entry has none of the fields that usually say so.
func (r Result) Object() string {
	var values map[string]scalar
	_ = json.Unmarshal(r.JSON, &values)
	var parts []string
	for _, field := range []struct{ name, label string }{
		{"ruleset_name", "ruleset "}, {"team", "team "}, {"environment_name", "environment "}, {"property_name", "property "},
		{"hook_id", "webhook "}, {"name", ""}, {"title", ""}, {"key", "key "}, {"user", "user "},
	} {
		if value := string(values[field.name]); value != "" {
			parts = append(parts, field.label+prose.Cut(value, 100))
		}
	}
	return strings.Join(parts, ", ")
}

// textWriter has columns of a fixed width, since the widest cell is not known until the end.
func textWriter(out io.Writer) func(Result) error {
	const row = "%-19s  %-36s  %-20s  %-30s  %s"
	header := fmt.Sprintf(row+"\n", "TIME (UTC)", "ACTION", "ACTOR", "WHERE", "DETAILS")
	return func(r Result) error {
		line := escape.Terminal(fmt.Sprintf(row,
			r.Created.Format(time.DateTime), r.Action, cmp.Or(r.Actor, "-"), cmp.Or(r.Repo, r.Org, "-"), r.Details()))
		_, err := fmt.Fprintln(out, header+strings.TrimRight(line, " "))
		header = ""
		return err
	}
}
