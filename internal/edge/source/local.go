package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	// settleTime is how long a changed policy must stay the same before it replaces another.
	settleTime = 250 * time.Millisecond
	maxReads   = 20
)

func loadLocal(path string) (revision.LoadedPolicy, policy.Problems, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("the policy %s does not exist: "+
			"set PLUMBLINE_POLICY to a directory or file, or write one with `plumbline init`", path)
	}
	if err != nil {
		return revision.LoadedPolicy{}, nil, err
	}
	dir, name := path, ""
	if !info.IsDir() {
		dir, name = filepath.Dir(path), filepath.Base(path)
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return revision.LoadedPolicy{}, nil, err
	}
	defer root.Close()
	p, problems := policy.Load(root.FS(), name)
	for i := range problems {
		problems[i].File = filepath.Join(dir, problems[i].File)
	}
	return loadedFrom(path, p, problems)
}

// loadSettled reads the policy until two reads agree, unless it is the one in force. The first part of a file
// that is being written can be a valid policy, which would delete what the rest declares.
func (s *Source) loadSettled(ctx context.Context, inForce string) (revision.LoadedPolicy, policy.Problems, error) {
	before := inForce
	for range maxReads {
		loaded, warnings, err := s.Load(ctx)
		if err != nil || inForce == "" || loaded.Digest() == before {
			return loaded, warnings, err
		}
		before = loaded.Digest()
		time.Sleep(settleTime)
	}
	return revision.LoadedPolicy{}, nil, fmt.Errorf("the policy %s keeps changing: it is read again on the next poll", s.Setting)
}
