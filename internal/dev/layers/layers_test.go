// Package layers holds the test that keeps imports pointing one way.
package layers

import (
	"go/ast"
	"go/parser"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
)

const module = "github.com/plumbline-app/plumbline/"

// A group names packages, each with those below it.
type group []string

func (g group) has(pkg string) bool {
	return slices.ContainsFunc(g, func(root string) bool { return pkg == root || strings.HasPrefix(pkg, root+"/") })
}

var (
	// pure packages turn values into values. Everything of ours that they import must be listed here too.
	pure = group{"policy", "internal/base", "internal/shape"}

	// layers runs from the top down. A package that is in none may sit anywhere below cmd; what it imports
	// counts against the packages that import it.
	layers = []group{
		{"cmd"},
		{"handlers"},
		{"internal/edge"},
		{"internal/reconcile"},
		{"internal/store"},
		{"internal/kinds"},
		{"internal/control"},
		{"internal/github"},
		pure,
	}

	outsideWorld = group{"net/http", "database/sql", "os"}
	simulator    = group{"internal/simulator"}
)

func layerOf(pkg string) int {
	return slices.IndexFunc(layers, func(g group) bool { return g.has(pkg) })
}

// fault says why pkg may not depend on target, which is an import path as written.
func fault(pkg, target string) string {
	dep, ours := strings.CutPrefix(target, module)
	switch {
	case pure.has(pkg) && (outsideWorld.has(target) || (ours && !pure.has(dep))):
		return "a pure package does no I/O, and imports only pure packages"
	case !ours:
		return ""
	case layerOf(dep) >= 0 && layerOf(dep) < layerOf(pkg):
		return "imports point down: cmd, handlers, edge, reconcile, store, kinds, control, github, the pure packages"
	case simulator.has(pkg) && layerOf(dep) >= 0:
		return "the simulator shares no code with what it tests"
	case pkg == "internal/edge/demo" && simulator.has(dep):
		// The demo runs the real server against the simulator.
	case layerOf(pkg) > 0 && (simulator.has(dep) || dep == "internal/dev/testenv"):
		return "the product does not depend on its test tools"
	}
	return ""
}

// faults follows every chain of imports in a graph.
func faults(imports map[string][]string) []string {
	var found []string
	for pkg := range imports {
		seen := map[string]bool{}
		var visit func(chain, from string)
		visit = func(chain, from string) {
			for _, target := range imports[from] {
				if seen[target] {
					continue
				}
				seen[target] = true
				dep := strings.TrimPrefix(target, module)
				if why := fault(pkg, target); why != "" {
					found = append(found, chain+" → "+dep+": "+why)
				} else if dep != target {
					visit(chain+" → "+dep, dep)
				}
			}
		}
		visit(pkg, pkg)
	}
	slices.Sort(found)
	return found
}

// readImports returns each package's imports, leaving out tests and the packages that help them.
func readImports(root fs.FS) (map[string][]string, error) {
	imports := map[string][]string{}
	err := eachFile(root, parser.ImportsOnly, func(name string, file *ast.File) {
		for _, spec := range file.Imports {
			target, _ := strconv.Unquote(spec.Path.Value)
			imports[path.Dir(name)] = append(imports[path.Dir(name)], target)
		}
	})
	return imports, err
}

func TestImportsPointOneWay(t *testing.T) {
	imports, err := readImports(os.DirFS(testenv.ModuleRoot()))
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Contains(imports["internal/control"], module+"internal/base/plan") {
		t.Fatal("the source was not read")
	}
	for _, found := range faults(imports) {
		t.Error(found)
	}
}

func TestWrongImportsAreFound(t *testing.T) {
	for name, imports := range map[string]map[string][]string{
		"upwards":               {"internal/kinds/oidc": {module + "internal/reconcile"}},
		"through a new package": {"internal/reconcile": {module + "internal/new"}, "internal/new": {module + "handlers"}},
		"I/O in a pure package": {"policy": {"net/http"}},
		"a pure package's help": {"internal/base/plan": {module + "internal/store"}},
		"a shared client":       {"internal/simulator": {module + "internal/github"}},
		"a test tool":           {"internal/edge/web": {module + "internal/simulator"}},
		"a control's own store": {"internal/kinds/ruleset": {module + "internal/store"}},
	} {
		if got := faults(imports); len(got) != 1 {
			t.Errorf("%s: got %q, want one fault", name, got)
		}
	}
}
