package audit_test

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/edge/audit"
)

func TestAnImportStopsAtItsLimitsAndKeepsWhatCameBefore(t *testing.T) {
	t.Parallel()
	// Gzip files may be joined, so this unpacks to 2 GiB.
	gigabytes := func(of string) string { return strings.Repeat(gzipped(strings.Repeat(of, (1<<20)/len(of))), 2048) }
	var owners strings.Builder
	for i := range 10_001 {
		fmt.Fprintf(&owners, `{"action":"a.b","created_at":1605719148837,"org":"org-%d"}`, i)
	}
	journal := `{"action":"plumbline.write","created_at":1605719148837,"note":"` + strings.Repeat("a", 1<<19) + `"}`
	for _, c := range []struct {
		name, export, want string
		kept               int
	}{
		{"a value", gzipped(first+`{"actor":"`) + gigabytes("a"), "entry 2: an entry is larger than 1 MiB", 1},
		{"a value in an array", gzipped("["+first+`,{"actor":"`) + gigabytes("a"), "entry 2: an entry is larger than 1 MiB", 1},
		{"a value just too large", first + `{"actor":"` + strings.Repeat("a", 1<<20) + `"}`, "larger than 1 MiB", 1},
		{"spaces", gzipped(first) + gigabytes(" "), "larger than 1 MiB", 1},
		{"empty arrays", gzipped(first) + gigabytes("[]"), "larger than 1 MiB", 1},
		{"a cell", gzipped(table+`"`) + gigabytes("a\n"), "larger than 1 MiB", 2},
		{"empty lines", gzipped(table) + gigabytes("\n"), "larger than 1 MiB", 2},
		{"a header", gigabytes("a,"), "neither JSON nor CSV", 0},
		{"columns", "action" + strings.Repeat(",a", 10_000) + "\n", "over 10000 columns", 0},
		{"a nested column", "action," + strings.Repeat("a.", 100_000) + "\na,b\n", "name of over 200 bytes", 0},
		{"entries", gzipped(first) + gigabytes(journal), "unpacks to over 200 times", 1},
		{"owners", first + owners.String(), "over 10000 other organizations", 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, err := audit.Import(t.Context(), newStore(t, "acme"), "acme", strings.NewReader(c.export))
			if err == nil || !strings.Contains(err.Error(), c.want) || got.Added != c.kept {
				t.Errorf("added %d, error %.200v", got.Added, err)
			}
		})
	}
}

func TestEntriesJustUnderTheLimitAreImported(t *testing.T) {
	t.Parallel()
	var export strings.Builder
	for i := range 6 {
		fmt.Fprintf(&export, `{"action":"a.b","created_at":160571914883%d,"note":"%s"}`, i, strings.Repeat("a", 1<<20-100))
	}
	wantImport(t, newStore(t, "acme"), gzipped(export.String()), 6, 0)
}

func TestNoFormatPrintsControlCharacters(t *testing.T) {
	t.Parallel()
	const actor = "a\x1b[2J\u202e\u009b\x7f\rb"
	db := newStore(t, "acme")
	wantImport(t, db, `{"action":"a.b","created_at":1605719148837,"actor":"a\u001b[2J`+"\u202e\u009b\x7f"+`\rb"}`, 1, 0)
	for _, format := range []string{"text", "csv", "json"} {
		if out := printed(t, db, format, ""); strings.ContainsAny(out, "\x1b\u202e\u009b\x7f\r") {
			t.Errorf("%s: %q", format, out)
		}
	}
	rows, err := csv.NewReader(strings.NewReader(printed(t, db, "csv", ""))).ReadAll()
	must(t, err)
	for _, doc := range []string{rows[1][8], printed(t, db, "json", "")} {
		var entry struct{ Actor string }
		if err := json.Unmarshal([]byte(doc), &entry); err != nil || entry.Actor != actor {
			t.Errorf("the entry has changed: %q, %v", doc, err)
		}
	}
}
