package e2e

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/pressly/goose/v3"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const schemaTable = "schema_versions"

// recording is what a released binary left behind: every row of its store, and its writes to GitHub.
type recording struct {
	At     time.Time `json:"at"`
	GitHub string    `json:"github"`
	Schema int64     `json:"schema"`

	Writes []recordedWrite `json:"writes"`
	// Tables has each row's values by column. A value is a string or a whole number.
	Tables map[string][]map[string]any `json:"tables"`
}

type recordedWrite struct {
	Method string `json:"method"`
	Path   string `json:"path"`
	Body   string `json:"body"`
	// ID is that of the thing that the write made, if it made one.
	ID int64 `json:"id,omitempty"`
}

// writeRecorder collects the App's writes that took effect, apart from its answers to commands.
type writeRecorder struct {
	mu     sync.Mutex
	writes []recordedWrite
}

func (r *writeRecorder) observe(e simulator.Exchange) {
	if !e.Applied || e.Org == "" || e.Matches("*/comments*") || e.Matches("*/reactions") {
		return
	}
	write := recordedWrite{Method: e.Method, Path: e.Path, Body: string(e.Body)}
	if e.Method == http.MethodPost {
		write.ID = simulator.Response{Body: e.Answer}.ID()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.writes = append(r.writes, write)
}

func (r *writeRecorder) all() []recordedWrite {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.writes)
}

// saveRecording reads the world's SQLite file with plain SQL, because opening it as a store would migrate it.
func saveRecording(w *world, file string, writes []recordedWrite) {
	db := w.SQL()
	defer db.Close()
	r := recording{At: time.Now().UTC(), GitHub: w.URL, Writes: writes, Tables: map[string][]map[string]any{}}
	must(w.t, db.QueryRow(`SELECT MAX(version_id) FROM `+schemaTable).Scan(&r.Schema))
	for _, table := range selectRows(w, db, `SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'`) {
		if name := table["name"].(string); name != schemaTable {
			r.Tables[name] = selectRows(w, db, `SELECT * FROM `+name)
		}
	}
	text, err := json.MarshalIndent(r, "", "\t")
	must(w.t, err)
	must(w.t, os.WriteFile(file, append(text, '\n'), 0o644))
}

// restoreRecording makes the world's GitHub and database what they would be if the release had stopped within the last minute.
func restoreRecording(w *world, file string) {
	text, err := os.ReadFile(file)
	must(w.t, err)
	var r recording
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	must(w.t, decoder.Decode(&r))
	move := relocation{age: time.Since(r.At).Truncate(time.Minute), oldURL: r.GitHub, newURL: w.URL}

	for _, write := range r.Writes {
		replay(w, write, move)
	}
	// New comments must not get the ids of those that the store remembers having answered.
	w.SetNextID(100_000)

	db := w.SQL()
	defer db.Close()
	dialect := goose.DialectSQLite3
	if store.IsPostgres(w.Setting("DATABASE")) {
		dialect = goose.DialectPostgres
	}
	migrations, err := goose.NewProvider(dialect, db, os.DirFS("../store/migrations"), goose.WithTableName(schemaTable))
	must(w.t, err)
	_, err = migrations.UpTo(w.t.Context(), r.Schema)
	must(w.t, err)
	tx, err := db.Begin()
	must(w.t, err)
	for table, rows := range r.Tables {
		_, err := tx.Exec(`DELETE FROM ` + table)
		must(w.t, err)
		for _, row := range rows {
			// The journal stays in the past, since its hashes cover its times.
			if table == "journal" {
				insertRow(w, tx, table, row, relocation{})
			} else {
				insertRow(w, tx, table, row, move)
			}
		}
	}
	must(w.t, tx.Commit())
}

// restoreRegistryTimes stores when this simulator made an org's registry. Any other time means that someone has replaced it.
func restoreRegistryTimes(w *world, org *simulator.Org) {
	db := w.SQL()
	defer db.Close()
	live := w.Get("/orgs/" + org.Login() + "/private-registries/" + org.Registries()[0].Name).Object()
	const where = ` WHERE control = 'registry/npm' AND org = $1`
	var doc string
	must(w.t, db.QueryRow(`SELECT doc FROM states`+where, org.ID).Scan(&doc))
	for _, field := range []string{"created_at", "updated_at"} {
		doc = regexp.MustCompile(`"`+field+`":"[^"]*"`).ReplaceAllString(doc, fmt.Sprintf("%q:%q", field, live[field]))
	}
	_, err := db.Exec(`UPDATE states SET doc = $2`+where, org.ID, doc)
	must(w.t, err)
}

// replay repeats one of the release's writes, so that it makes the same thing with the same id.
func replay(w *world, write recordedWrite, move relocation) {
	body := move.text(write.Body)
	if login, isRegistry := strings.CutSuffix(strings.TrimPrefix(write.Path, "/orgs/"), "/private-registries"); isRegistry {
		// Each simulator has a key of its own for secrets.
		var fields map[string]any
		must(w.t, json.Unmarshal([]byte(body), &fields))
		fields["encrypted_value"], fields["key_id"] = w.Org(login).Seal(w.Setting("SECRET_NPM"))
		w.As(w.Bot()).Post(write.Path, fields)
		return
	}
	if write.ID != 0 {
		w.SetNextID(write.ID)
	}
	answer := w.As(w.Bot()).Try(write.Method, write.Path, body)
	if answer.Status >= 300 || write.ID != 0 && answer.ID() != write.ID {
		w.t.Fatalf("cannot repeat %+v: %d %s", write, answer.Status, answer.Body)
	}
}

func insertRow(w *world, tx *sql.Tx, table string, row map[string]any, move relocation) {
	columns := slices.Sorted(maps.Keys(row))
	var placeholders []string
	var values []any
	for i, column := range columns {
		text := move.text(fmt.Sprint(row[column]))
		var value any = text
		if _, isNumber := row[column].(json.Number); isNumber {
			number, err := strconv.ParseInt(text, 10, 64)
			must(w.t, err)
			value = number
		}
		placeholders, values = append(placeholders, fmt.Sprint("$", i+1)), append(values, value)
	}
	insert := fmt.Sprintf(`INSERT INTO %s (%s) VALUES (%s)`, table, strings.Join(columns, ", "), strings.Join(placeholders, ", "))
	_, err := tx.Exec(insert, values...)
	must(w.t, err)
}

// relocation moves recorded text to the present, and to this simulator's address. The zero value changes nothing.
type relocation struct {
	// age is in whole minutes, so that a time to the minute and the same time to the second stay alike.
	age            time.Duration
	oldURL, newURL string
}

var epochMillis = regexp.MustCompile(`^\d{13}$`)

func (m relocation) text(text string) string {
	if epochMillis.MatchString(text) {
		millis, _ := strconv.ParseInt(text, 10, 64)
		return strconv.FormatInt(millis+m.age.Milliseconds(), 10)
	}
	return strings.ReplaceAll(shiftTimes(text, m.age), m.oldURL, m.newURL)
}
