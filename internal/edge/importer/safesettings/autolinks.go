package safesettings

import (
	"cmp"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

func (c *converter) addAutolinks() {
	links := list{key: "autolinks", noun: "autolink", id: "key_prefix", removal: "add `others: delete` to the entries of autolinks"}
	c.addEach(c.convertList(links, func(e entry) []importer.Control {
		c.omitOthers(e, "url_template", "is_alphanumeric")
		keys := e.take("key_prefix", "url_template", "is_alphanumeric")
		keys["name"] = cmp.Or(strings.Trim(strings.ToLower(e.name), ".-_+=:/#"), "autolink")
		importer.Ensure(keys, "is_alphanumeric", true)
		return c.conform("autolinks", e, keys)
	}))
}
