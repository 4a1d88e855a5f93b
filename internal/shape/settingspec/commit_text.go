package settingspec

import "fmt"

// CommitText is the default title and message of one way of merging. GitHub accepts only some pairs of the two.
type CommitText struct {
	Title, Message string
	// pairs has the accepted values, title first. Of those that would do, the earliest is chosen.
	pairs [][2]any
}

// CommitTexts describes each way of merging.
func CommitTexts() []CommitText {
	return []CommitText{
		{"squash_merge_commit_title", "squash_merge_commit_message", [][2]any{
			{"PR_TITLE", "COMMIT_MESSAGES"}, {"PR_TITLE", "BLANK"}, {"PR_TITLE", "PR_BODY"}, {"COMMIT_OR_PR_TITLE", "COMMIT_MESSAGES"},
		}},
		{"merge_commit_title", "merge_commit_message", [][2]any{
			{"PR_TITLE", "BLANK"}, {"PR_TITLE", "PR_BODY"}, {"MERGE_MESSAGE", "PR_TITLE"},
		}},
	}
}

// Fitting returns the first accepted pair that agrees with the settings, or nil if there is none.
func (c CommitText) Fitting(settings map[string]any) map[string]any {
	agrees := func(path string, value any) bool { return settings[path] == nil || settings[path] == value }
	for _, pair := range c.pairs {
		if agrees(c.Title, pair[0]) && agrees(c.Message, pair[1]) {
			return map[string]any{c.Title: pair[0], c.Message: pair[1]}
		}
	}
	return nil
}

// Refusals says why GitHub refuses the title and message that the settings state, if it does.
func (c CommitText) Refusals(settings map[string]any) []Refusal {
	if settings[c.Title] == nil || settings[c.Message] == nil || c.Fitting(settings) != nil {
		return nil
	}
	return []Refusal{{c.Message, fmt.Sprintf(
		"GitHub does not accept %s: %v with %s: %v. Take one of them out of the policy, and Plumbline chooses a value that fits",
		c.Title, settings[c.Title], c.Message, settings[c.Message])}}
}
