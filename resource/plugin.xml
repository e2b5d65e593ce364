<library path=".">
  <class name="Panel" type="gps_resilience.panel.plugin.Panel" base_class_type="rqt_gui_py::Plugin">
    <description>Whether GPS is trusted, who is flying, how long is left, and a map.</description>
    <qtgui>
      <group>
        <label>Robot Tools</label>
        <icon type="theme">folder</icon>
      </group>
      <label>GPS resilience</label>
      <icon type="theme">dialog-warning</icon>
      <statustip>Whether GPS is trusted, who is flying, how long is left, and a map.</statustip>
    </qtgui>
  </class>
</library>
