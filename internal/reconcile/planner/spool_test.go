package planner

import (
	"bytes"
	"path/filepath"
	"testing"
)

func TestASpoolGivesBackWhatItTook(t *testing.T) {
	for dir, wantsFile := range map[string]bool{t.TempDir(): true, filepath.Join(t.TempDir(), "missing"): false} {
		t.Setenv("TMPDIR", dir)
		var s Spool
		spans := map[span][]byte{}
		for i := range 10 {
			data := bytes.Repeat([]byte{byte(i)}, i*spoolBuffer/16)
			spans[s.put(data)] = data
		}
		for at, want := range spans {
			if got, err := s.get(at); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%+v is not what was put: %v", at, err)
			}
		}
		if inFile := len(s.buffer) <= spoolBuffer; inFile != wantsFile {
			t.Errorf("in %s, %d bytes are in memory", dir, len(s.buffer))
		}
		s.Close()
	}
}
