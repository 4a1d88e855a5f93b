// Package audit archives GitHub's audit log, searches it, alerts on it, and finds in it who caused a drift.
package audit

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/store"
)

// fields are the parts of an entry that Plumbline reads. GitHub may leave out any of them.
type fields struct {
	ID         scalar `json:"_document_id"`
	Timestamp  scalar `json:"@timestamp"`
	CreatedAt  scalar `json:"created_at"`
	Action     scalar `json:"action"`
	Actor      scalar `json:"actor"`
	User       scalar `json:"user"`
	Org        list   `json:"org"`
	OrgID      list   `json:"org_id"`
	Enterprise scalar `json:"business"`
	Repo       list   `json:"repo"`
	Repository scalar `json:"repository"`
	Operation  scalar `json:"operation_type"`
	Location   struct {
		Code scalar `json:"country_code"`
		Name scalar `json:"country_name"`
	} `json:"actor_location"`
}

// scalar is a string or a number, as text. Any other value reads as empty.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return json.Unmarshal(data, (*string)(s))
	}
	if data[0] >= '0' && data[0] <= '9' {
		*s = scalar(data)
	}
	return nil
}

// list is a field that GitHub gives as one value or, despite its documentation, as several.
type list []scalar

func (l *list) UnmarshalJSON(data []byte) error {
	if data[0] != '[' {
		data = slices.Concat([]byte("["), data, []byte("]"))
	}
	err := json.Unmarshal(data, (*[]scalar)(l))
	*l = slices.DeleteFunc(*l, func(s scalar) bool { return s == "" })
	return err
}

// only returns nothing unless there is exactly one value.
func (l list) only() scalar {
	if len(l) != 1 {
		return ""
	}
	return l[0]
}

func (l list) has(value string) bool {
	return slices.ContainsFunc(l, func(s scalar) bool { return strings.EqualFold(string(s), value) })
}

// readFields tolerates a field of an unexpected type, which must not keep an entry out of the archive.
func readFields(doc []byte) (f fields, err error) {
	err = json.Unmarshal(doc, &f)
	if mismatch, is := errors.AsType[*json.UnmarshalTypeError](err); is && mismatch.Field != "" {
		return f, nil
	}
	return f, err
}

// created returns the zero time if the entry has none.
func (f fields) created() time.Time {
	return cmp.Or(parseTime(string(f.Timestamp)), parseTime(string(f.CreatedAt)))
}

// parseTime reads epoch milliseconds, and the dates that some exports have instead.
func parseTime(text string) time.Time {
	const earliest, latest = 1e11, 1e14 // 1973 and 5138: outside these, a number is in another unit
	whole, _, _ := strings.Cut(text, ".")
	if ms, err := strconv.ParseInt(whole, 10, 64); err == nil && ms > earliest && ms < latest {
		return time.UnixMilli(ms).UTC()
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02 15:04:05 -0700", "2006-01-02 15:04:05 UTC", time.DateTime} {
		if at, err := time.Parse(layout, text); err == nil && at.UnixMilli() > earliest {
			return at.UTC().Truncate(time.Millisecond)
		}
	}
	return time.Time{}
}

func (f fields) searchable() query.Entry {
	country, known := query.CountryCode(string(f.Location.Code))
	if !known {
		country, _ = query.CountryCode(string(f.Location.Name))
	}
	return query.Entry{
		Action: string(f.Action), Actor: string(f.Actor), User: string(f.User), Org: string(f.Org.only()),
		Repo: string(cmp.Or(f.Repo.only(), f.Repository)), Operation: string(f.Operation), Country: country, Created: f.created(),
	}
}

// parse prepares one of GitHub's entries for the archive.
func parse(doc []byte) (store.AuditEntry, fields, error) {
	var line bytes.Buffer
	if err := json.Compact(&line, bytes.ToValidUTF8(doc, []byte("\uFFFD"))); err != nil {
		return store.AuditEntry{}, fields{}, err
	}
	if line.Bytes()[0] != '{' {
		return store.AuditEntry{}, fields{}, fmt.Errorf("an entry must be a JSON object, not %.20q", line.Bytes())
	}
	f, err := readFields(line.Bytes())
	id := string(f.ID)
	// A spreadsheet takes an id that starts with a hyphen for a formula, and saves an error such as #NAME? in its place.
	if len(id) > 250 || strings.ContainsRune(id, 0) || strings.HasPrefix(id, "#") {
		id = ""
	}
	return store.AuditEntry{Entry: f.searchable(), ID: id, Doc: line.Bytes()}, f, err
}

// twins numbers the entries without an id that look the same.
type twins map[[16]byte]int

func (t twins) number(e *store.AuditEntry) {
	if e.ID == "" {
		likeness := e.Fingerprint()
		e.Occurrence = t[likeness]
		t[likeness]++
	}
}
