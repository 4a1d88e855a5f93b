package audit_test

import (
	"compress/gzip"
	"encoding/csv"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	first = `{"@timestamp":1606929874512,"_document_id":"one","action":"team.add_member","actor":"octocat",` +
		`"actor_location":{"country_code":"DE"},"org":"acme"}`
	second = `{"_document_id":"two","action":"repo.destroy","actor":"007","created_at":1605719148837,"org":"acme"}`
	table  = "@timestamp,_document_id,action,actor,actor_location.country_code,created_at,org\r\n" +
		"1606929874512,one,team.add_member,octocat,DE,,acme\r\n,two,repo.destroy,007,,1605719148837,acme\r\n,,,,,,\r\n"
)

func gzipped(text string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

func newStore(t *testing.T, logins ...string) *store.Store {
	return open(t, filepath.Join(t.TempDir(), "db"), logins...)
}

func wantImport(t *testing.T, db *store.Store, export string, added, known int) {
	t.Helper()
	if got, err := audit.Import(t.Context(), db, "ACME", strings.NewReader(export)); err != nil ||
		got.Added != added || got.Known != known {
		t.Errorf("imported %+v (%v), want %d added and %d known", got, err, added, known)
	}
}

func printed(t *testing.T, db *store.Store, format, text string) string {
	t.Helper()
	var out strings.Builder
	_, err := audit.Print(&out, format, everywhere(t, text).All(t.Context(), db.Queries), 0)
	must(t, err)
	return out.String()
}

func TestEveryFormOfExportGivesTheSameEntriesOnce(t *testing.T) {
	t.Parallel()
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(table)
	must(t, err)
	for name, export := range map[string]string{
		"lines":  first + "\n" + second + "\n",
		"array":  "\n[\n  " + first + ",\n  " + second + "\n]\n",
		"pages":  "[" + first + "]\n[][" + second + "]",
		"marked": "\uFEFF" + first + "\r\n" + second, "gzipped": gzipped(first) + gzipped(second),
		"csv": table, "csv.gz": gzipped("\uFEFF" + table), "semicolons": strings.ReplaceAll(table, ",", ";"), "utf-16": wide,
		"retyped": strings.NewReplacer(",,,,,,", " ", ",", ", ", "action", "Action", "created_at", "Created At").Replace(table),
		"mac":     strings.ReplaceAll(table, "\r\n", "\r"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := newStore(t, "acme")
			wantImport(t, db, export, 2, 0)
			wantImport(t, db, export, 0, 2)
			if got := printed(t, db, "json", "") + printed(t, db, "json", "country:Germany"); got != first+"\n"+second+"\n"+first+"\n" {
				t.Errorf("got:\n%s", got)
			}
		})
	}
}

func TestEntriesWithoutAnIDAreNeitherLostNorDoubled(t *testing.T) {
	t.Parallel()
	const old = "action,actor,created_at\nteam.add_member,octocat,1606929874512\nteam.add_member,octocat,1606929874512\n"
	testenv.Databases(t, func(t *testing.T, address string) {
		t.Parallel()
		db := open(t, address)
		wantImport(t, db, old, 2, 0)
		wantImport(t, db, old, 0, 2)
		// The org becomes known, and then one of the twins comes with its id.
		db = open(t, address, "acme")
		wantImport(t, db, first, 1, 0)
		wantImport(t, db, old, 0, 2)
		if got := pages(t, db, audit.Search{Orgs: store.OrgSet{IDs: []int64{1}}}); len(got) != 2 ||
			len(pages(t, db, everywhere(t, ""))) != 2 {
			t.Errorf("want two entries, both acme's, got:\n%s", printed(t, db, "json", ""))
		}
	})
}

func TestABadExportIsNamedAndLosesNothing(t *testing.T) {
	t.Parallel()
	db, zipped := newStore(t, "acme"), gzipped(first+"\n"+second)
	for export, want := range map[string]string{
		" \n":                              "it is empty",
		"PK\x03\x04":                       "zip archive",
		"<html>":                           "neither JSON nor CSV",
		"[" + first:                        "entry 2: the file ends too early",
		first + "\n{\"action\":":           "entry 2: the file ends too early",
		zipped[:len(zipped)-4]:             "ends too early",
		first + "]":                        "entry 2: invalid character",
		"[" + first + ",7]":                "entry 2: an entry must be a JSON object",
		`{"name":"ruleset"}`:               "entry 1: it lacks `action`",
		"action,created_at\na.b,1.6E+12\n": `line 2: "1.6E+12" is not a time`,
		"action,actor\na.b,mona\n":         "line 2: it lacks a time",
		"action,created_at\na.b\n":         "line 2: wrong number of fields",
	} {
		_, err := audit.Import(t.Context(), db, "acme", strings.NewReader(export))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want %s", export, err, want)
		}
	}
	wantImport(t, db, first, 0, 1)
	if got, err := audit.Import(t.Context(), db, "beta", strings.NewReader(first)); err != nil ||
		got.Added != 0 || got.Foreign["acme"] != 1 {
		t.Errorf("another org's entry: %+v, %v", got, err)
	}
}

func TestOddTextIsKeptAndStaysText(t *testing.T) {
	t.Parallel()
	odd := `{"@timestamp":1606929874512,"action":"a.b","actor":"=cmd()","user":"\u001b[2J\u0000","actor_location":"none",` +
		`"big":12345678901234567890,"repo":"` + strings.Repeat("é", 5000) + `"}`
	testenv.Databases(t, func(t *testing.T, address string) {
		t.Parallel()
		db := open(t, address)
		wantImport(t, db, odd, 1, 0)
		rows, err := csv.NewReader(strings.NewReader(printed(t, db, "csv", "org:acme"))).ReadAll()
		if err != nil || len(rows) != 2 || rows[1][3] != "'=cmd()" {
			t.Errorf("got %.40q, %v", rows, err)
		}
		if strings.ContainsAny(printed(t, db, "text", ""), "\x1b\x00") || printed(t, db, "json", "") != odd+"\n" {
			t.Error("want escaped text, and the JSON as it came")
		}
	})
}

func TestACSVInWindows1252KeepsItsLetters(t *testing.T) {
	t.Parallel()
	db := newStore(t, "acme")
	wantImport(t, db, "action,created_at,team\r\nteam.create,1606929874512,M\xfcnchen \x80\r\n", 1, 0)
	if got := printed(t, db, "json", ""); !strings.Contains(got, "München €") {
		t.Errorf("got %s", got)
	}
}

func TestAnEnterprisesExportGivesAnOrgOnlyItsOwn(t *testing.T) {
	t.Parallel()
	const export = `action,created_at,org,org_id,business
team.create,1606929874512,acme,1,corp
team.create,1606929874513,old-name,1,corp
team.create,1606929874514,,2,corp
business.add_admin,1606929874515,,,corp`
	got, err := audit.Import(t.Context(), newStore(t, "acme"), "acme", strings.NewReader(export))
	if err != nil || got.Added != 2 || got.Foreign["the org with the id 2"] != 1 || got.Foreign["the enterprise corp"] != 1 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestCSVHasNoFormulaAfterASemicolon(t *testing.T) {
	t.Parallel()
	db := newStore(t, "acme")
	wantImport(t, db, `{"@timestamp":1606929874512,"action":"a.b","name":"x;=cmd()"}`, 1, 0)
	if got := printed(t, db, "csv", ""); !strings.Contains(got, `x\u003b=cmd()`) {
		t.Errorf("got %s", got)
	}
}

func TestJournalEntriesAreNotArchived(t *testing.T) {
	t.Parallel()
	const repair = `{"@timestamp":1606929874513,"action":"plumbline.repair","org":"acme"}`
	got, err := audit.Import(t.Context(), newStore(t, "acme"), "acme", strings.NewReader(first+repair))
	if err != nil || got.Added != 1 || got.Journal != 1 {
		t.Errorf("got %+v, %v", got, err)
	}
}

// GitHub lists several orgs for what a person does across them, and sometimes gives a repository as a list.
func TestFieldsThatAreLists(t *testing.T) {
	t.Parallel()
	for _, export := range []string{
		`{"created_at":1606929874512,"action":"a.b","business":"corp","org":["beta","acme"]}
		{"created_at":1606929874513,"action":"a.b","org":["beta","old-name"],"org_id":[2,1],"repo":["acme/web"]}
		{"created_at":1606929874514,"action":"a.b","org":["beta","gamma"],"org_id":[2,3]}`,
		`created_at,action,business,org,org_id,repo
1606929874512,a.b,corp,"[""beta"", ""acme""]",,
1606929874513,a.b,,"[""beta"", ""old-name""]","[2, 1]","[""acme/web""]"
1606929874514,a.b,,"[""beta"", ""gamma""]","[2, 3]",`,
	} {
		db := newStore(t, "acme")
		got, err := audit.Import(t.Context(), db, "acme", strings.NewReader(export))
		if err != nil || got.Added != 2 || len(got.Foreign) != 1 || got.Foreign["beta"] != 1 {
			t.Errorf("got %+v, %v", got, err)
		}
		if found := printed(t, db, "json", "repo:acme/web"); !strings.Contains(found, "old-name") {
			t.Errorf("the search by repository found %q", found)
		}
	}
}

func TestIDsThatASpreadsheetHasSpoiltLoseNoEntry(t *testing.T) {
	t.Parallel()
	db := newStore(t, "acme")
	wantImport(t, db, "_document_id,action,created_at\n#NAME?,a.b,1606929874512\n#NAME?,a.c,1606929874513\n", 2, 0)
	wantImport(t, db, "_document_id,action,created_at\n-one,a.b,1606929874512\n-two,a.c,1606929874513\n", 2, 0)
	if got := printed(t, db, "json", ""); strings.Count(got, "\n") != 2 || strings.Contains(got, "#NAME?") {
		t.Errorf("want the two entries with their real ids, got:\n%s", got)
	}
}
