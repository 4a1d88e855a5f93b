package apps

import "github.com/plumbline-app/plumbline/internal/control/scratch"

func (kind) Selftest() []scratch.Check { return []scratch.Check{scratch.Read(`apps: {allow: ["*"]}`)} }
