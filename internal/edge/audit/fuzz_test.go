package audit

import (
	"bytes"
	"compress/gzip"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/store"
)

func entriesOf(export io.Reader) (entries []store.AuditEntry, whole bool) {
	err := readExport(export, func(doc []byte) error {
		entry, _, err := parse(doc)
		if err == nil {
			entries = append(entries, entry)
		}
		return err
	})
	return entries, err == nil
}

func FuzzExport(f *testing.F) {
	const entry = `{"@timestamp":1606929874512,"_document_id":"a","action":"a.b","org":["x"],"actor_location":{"country_code":"DE"}}`
	for _, export := range []string{
		entry + "\n" + entry, "[\n" + entry + ", " + entry + "]\n[][" + entry + "]", "\ufeff" + entry, "[" + entry,
		"Action;Created At;actor_location.country_code;org\r\na.b;2026-01-01 10:00:00;de;\"[\"\"x\"\"]\"\r\n;;;\r\n",
		"action,actor,repo_id\ra.b,\"=1\x1b\u202e\xe9\",007\r", "\xff\xfe{\x00}\x00",
	} {
		f.Add([]byte(export))
	}
	packer := gzip.NewWriter(nil)
	f.Fuzz(func(t *testing.T, export []byte) {
		entries, whole := entriesOf(bytes.NewReader(export))
		same := func(form string, other io.Reader, wantWhole bool) {
			if got, gotWhole := entriesOf(other); !reflect.DeepEqual(got, entries) || gotWhole != wantWhole {
				t.Errorf("%s, it gives %v (%v), not %v (%v)", form, got, gotWhole, entries, wantWhole)
			}
		}
		same("read from a slow pipe", iotest.OneByteReader(bytes.NewReader(export)), whole)
		if !bytes.HasPrefix(export, []byte("\x1f\x8b")) && !bytes.HasPrefix(export, []byte("PK")) {
			var packed bytes.Buffer
			packer.Reset(&packed)
			_, _ = packer.Write(export)
			_ = packer.Close()
			same("gzipped", &packed, whole)
		}
		var lines []byte
		for _, e := range entries {
			lines = append(append(lines, e.Doc...), '\n')
			if !utf8.Valid(e.Doc) || strings.ContainsRune(e.ID, 0) {
				t.Errorf("PostgreSQL cannot store %q", e.Doc)
			}
			for _, cell := range (Result{Entry: e.Entry, JSON: e.Doc}).cells() {
				if escape.Lines(cell) != cell || strings.IndexAny(cell, "=+-@") == 0 {
					t.Errorf("the cell %q is not inert", cell)
				}
			}
		}
		same("exported again", bytes.NewReader(lines), len(entries) > 0)
	})
}
