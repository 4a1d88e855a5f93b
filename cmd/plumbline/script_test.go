package main

import (
	"flag"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

var update = flag.Bool("update", false, "rewrite the files that scripts compare their output with")

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"plumbline": main}) }

// TestScripts covers what a person types and reads. What needs a server is in internal/e2e.
func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		UpdateScripts:       *update,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// github starts a simulator with one installed org, acme, and points the settings at it.
			"github": func(script *testscript.TestScript, _ bool, _ []string) {
				sim := simtest.Start(t)
				sim.AddOrg("acme", simulator.Team).Install().AddRepos("svc", 2)
				for _, entry := range sim.Env() {
					name, value, _ := strings.Cut(entry, "=")
					script.Setenv(name, value)
				}
			},
		},
	})
}
