package planner

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/control"
)

// Batch is what a scan has read ahead about some repositories.
type Batch struct {
	repos map[int64]bool
}

func (b *Batch) has(repo control.Repo) bool { return b != nil && b.repos[repo.ID] }

func (s *Scan) readBatch(_ context.Context, repos []control.Repo) *Batch {
	b := &Batch{repos: map[int64]bool{}}
	for _, repo := range repos {
		b.repos[repo.ID] = true
	}
	return b
}
