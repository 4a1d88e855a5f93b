package source

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAPolicyThatIsBeingWrittenIsNotTaken(t *testing.T) {
	t.Parallel()
	for rulesets, wantErr := range map[int]string{3: "", 10 * maxReads: "keeps changing"} {
		synctest.Test(t, func(t *testing.T) {
			path, text := filepath.Join(t.TempDir(), "plumbline.yml"), "version: 1\norgs: [acme]\nrulesets:\n"
			add := func(i int) {
				text += fmt.Sprintf("  - {name: r%d, conditions: {ref_name: {include: [~ALL]}}, rules: [{type: deletion}]}\n", i)
				if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
					t.Error(err)
				}
			}
			add(0)
			written := make(chan struct{})
			go func() {
				defer close(written)
				for i := 1; i < rulesets; i++ {
					<-time.After(settleTime/2 + time.Microsecond) // The clock is synctest's.
					add(i)
				}
			}()
			loaded, _, err := (&Source{Setting: path}).loadSettled(t.Context(), "another policy")
			<-written
			switch {
			case wantErr != "" && (err == nil || !strings.Contains(err.Error(), wantErr)):
				t.Errorf("got %v, want %q", err, wantErr)
			case wantErr == "" && (err != nil || string(loaded.Policy.Files["plumbline.yml"]) != text):
				t.Errorf("got %+v, %v; want the whole file", loaded.Policy, err)
			}
		})
	}
}
