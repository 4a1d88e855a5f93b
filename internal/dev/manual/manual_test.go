// Package manual holds the tests of the README, docs/ and examples/ that need no binary.
package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
)

var (
	link      = regexp.MustCompile(`\]\(([^)\s#]*)(?:#([^)\s]*))?\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	code      = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	codeSpan  = regexp.MustCompile("`[^`\n]*`")
	notInSlug = regexp.MustCompile(`[^\pL\pN_ -]`)
)

func read(t *testing.T, patterns ...string) map[string]string {
	t.Helper()
	root, texts := os.DirFS(testenv.ModuleRoot()), map[string]string{}
	for _, pattern := range patterns {
		names, err := fs.Glob(root, pattern)
		if err != nil || len(names) == 0 {
			t.Fatalf("nothing fits %s: %v", pattern, err)
		}
		for _, name := range names {
			data, err := fs.ReadFile(root, name)
			if err != nil {
				t.Fatal(err)
			}
			texts[name] = string(data)
		}
	}
	return texts
}

// anchors returns the anchors that GitHub gives a page's headings.
func anchors(page string) (all []string) {
	for _, match := range heading.FindAllStringSubmatch(code.ReplaceAllString(page, ""), -1) {
		all = append(all, strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return all
}

func TestEveryLinkLeadsSomewhereAndEveryPageIsLinked(t *testing.T) {
	t.Parallel()
	pages, linked := read(t, "README.md", "docs/*.md", "docs/*/*.md"), map[string]bool{"README.md": true}
	for name, page := range pages {
		prose := codeSpan.ReplaceAllString(code.ReplaceAllString(page, ""), "")
		for _, match := range link.FindAllStringSubmatch(prose, -1) {
			file, anchor, target := match[1], match[2], name
			if strings.Contains(file, "://") {
				continue
			}
			if file != "" {
				target = path.Join(path.Dir(name), file)
				linked[target] = true
			}
			if _, err := os.Stat(path.Join(testenv.ModuleRoot(), target)); err != nil {
				t.Errorf("%s links to %s, which does not exist", name, target)
			} else if anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
				t.Errorf("%s links to %s#%s, which is no heading there", name, target, anchor)
			}
		}
	}
	for name := range pages {
		if !linked[name] {
			t.Errorf("no page links to %s", name)
		}
	}
}

func TestAGuideShowsEachExampleAsItIs(t *testing.T) {
	t.Parallel()
	guides := read(t, "docs/guides/*.md")
	for name, example := range read(t, "examples/*/plumbline.yml") {
		shown := false
		for _, guide := range guides {
			shown = shown || strings.Contains(guide, name) && strings.Contains(guide, "```yaml\n"+example+"```")
		}
		if !shown {
			t.Errorf("no guide links to %s and shows its text", name)
		}
	}
}
