package prose

import "testing"

func TestWording(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Cut("Größenwahn", 5), "Größ…"},
		{Count(1, "repository"), "1 repository"},
		{Count(1234567, "repository"), "1,234,567 repositories"},
		{Count(0, "key"), "0 keys"},
		{Number(-123456), "-123,456"},
		{List([]string{"a", "b", "c", "d"}, 2), "a, b and 2 more"},
		{List([]string{"a", "b", "c"}, 2), "a, b, c"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
